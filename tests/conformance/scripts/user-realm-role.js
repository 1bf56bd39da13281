if ($evaluation.getRealm().isUserInRealmRole("alice", "editor")) $evaluation.grant();
