// Hands back as claims what the Evaluation API shows, so that two servers can be compared on all of it.
var permission = $evaluation.getPermission();
var identity = $evaluation.getContext().getIdentity();
var runtime = $evaluation.getContext().getAttributes();
var realm = $evaluation.getRealm();
var id = identity.getId();

function report(name, value) {
  permission.addClaim("seen." + name, String(value));
}
function reportEach(name, values, describe) {
  for (var each = values.iterator(); each.hasNext(); ) {
    var value = each.next();
    report(name, describe ? describe(value) : value);
  }
}
function nameOf(scope) {
  return scope.getName();
}

var resource = permission.getResource();
if (resource !== null) {
  report("resource", [resource.getName(), resource.getType(), resource.isOwnerManagedAccess()].join("|"));
  report("level", resource.getSingleAttribute("level"));
  report("hasLevel", resource.getAttributes().containsKey("level"));
  reportEach("uris", resource.getUris());
  reportEach("resourceScopes", resource.getScopes(), nameOf);
}
reportEach("askedScopes", permission.getScopes(), nameOf);
report("client", runtime.getValue("kc.client.id").asString(0));
report("realm", runtime.getValue("kc.realm.name").asString(0));
report("agent", runtime.getValue("kc.client.user_agent").asString(0));
report("pushed", runtime.exists("region") && runtime.getValue("region").size());
report("dated", runtime.getValue("kc.time.date_time").asDate(0, "yyyy-MM-dd HH:mm:ss").getTime() > 1e12);
reportEach("realmRoles", realm.getUserRealmRoles(id));
reportEach("clientRoles", realm.getUserClientRoles(id, "api"));
reportEach("groups", realm.getUserGroups(id));
report("username", realm.getUserAttributes(id).get("username").get(0));
report("editor", realm.isUserInRealmRole(id, "editor"));
report("operator", realm.isUserInClientRole(id, "api", "operator"));
report("inStaff", realm.isUserInGroup(id, "/staff") + "|" + realm.isUserInGroup(id, "/staff", false));
report("opsReads", realm.isGroupInRole("/staff/ops", "reader"));
report("stranger", realm.isUserInRealmRole("nobody", "editor"));
["kc.realm.roles", "kc.client.api.roles", "aud", "groups", "department", "name"].forEach(function (name) {
  var claims = identity.getAttributes();
  if (claims.exists(name)) reportEach("token." + name, claims.toMap().get(name));
});
$evaluation.grant();
