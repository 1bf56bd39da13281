var permission = $evaluation.getPermission();
permission.addClaim("tier", "gold");
permission.addClaim("tier", "silver");
permission.addClaim("region", "north");
$evaluation.grant();
