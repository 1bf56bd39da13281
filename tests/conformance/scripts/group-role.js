if ($evaluation.getRealm().isGroupInRole("/staff/ops", "editor")) $evaluation.grant();
