var runtime = $evaluation.getContext().getAttributes();
if (runtime.containsValue("kc.client.network.ip_address", "127.0.0.1")) $evaluation.grant();
