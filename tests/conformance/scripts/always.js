// The stock default policy.
$evaluation.grant();
