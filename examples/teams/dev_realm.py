"""Prints realm.json with policies.yaml in it, for `pep-middleware serve` or for Keycloak to import."""

import json
import subprocess
from pathlib import Path

command = ["pep-middleware", "pull", "keycloak.json", "--realm-file", "policies.yaml", "--settings"]
settings = json.loads(subprocess.check_output(command))
realm = json.loads(Path("realm.json").read_text())
realm["clients"][0] |= {"authorizationServicesEnabled": True, "authorizationSettings": settings}
print(json.dumps(realm, indent=2))
