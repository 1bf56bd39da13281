if ($evaluation.getContext().getIdentity().hasClientRole("api", "operator")) $evaluation.grant();
