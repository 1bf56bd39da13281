var amount = $evaluation.getContext().getAttributes().getValue("amount");
$evaluation.grant();
if (amount === null || amount.asInt(0) > 100) $evaluation.deny();
