if ($evaluation.getContext().getIdentity().hasRealmRole("editor")) $evaluation.grant();
