// Keycloak's Evaluation API over plain data. Takes [code, facts] as JSON, and returns the outcome as JSON.
(function (input) {
  "use strict";
  const [code, facts] = JSON.parse(input);
  const stringify = JSON.stringify;
  const own = (object, key) => (Object.hasOwn(object, key) ? object[key] : null);
  const fail = (message) => {
    throw new Error(message);
  };
  let granted = false;
  let missing = null;
  let unmodelled = null;

  // Scripts are written for Nashorn, where `x.name` calls `x.getName()` and strings have Java's methods.
  function bean(methods) {
    for (const key of Object.keys(methods)) {
      const getter = /^(?:get|is)([A-Z])(.*)/.exec(key);
      if (getter && methods[key].length === 0) {
        Object.defineProperty(methods, getter[1].toLowerCase() + getter[2], { get: methods[key] });
      }
    }
    return methods;
  }

  function extend(object, methods) {
    for (const [key, value] of Object.entries(methods)) {
      Object.defineProperty(object, key, { value, writable: true, configurable: true });
    }
    return object;
  }

  extend(String.prototype, {
    equals(other) { return String(this) === other; },
    equalsIgnoreCase(other) { return other != null && this.toLowerCase() === other.toLowerCase(); },
    contains(part) { return this.includes(part); },
    isEmpty() { return this.length === 0; },
    matches(pattern) { return new RegExp(`^(?:${pattern})$`).test(this); },
  });

  function list(values) {
    return extend([...values], {
      size: () => values.length,
      isEmpty: () => values.length === 0,
      contains: (value) => values.includes(value),
      get: (index) => (index in values ? values[index] : fail(`no value at index ${index}`)),
      toArray: () => [...values],
      toString: () => `[${values.join(", ")}]`,
      iterator() {
        let next = 0;
        return { hasNext: () => next < values.length, next: () => values[next++] };
      },
    });
  }

  function map(data) {
    const lists = Object.fromEntries(Object.entries(data).map(([key, values]) => [key, list(values)]));
    return extend({ ...lists }, {
      get: (key) => own(lists, key),
      containsKey: (key) => own(lists, key) !== null,
      keySet: () => list(Object.keys(lists)),
      size: () => Object.keys(lists).length,
      isEmpty: () => Object.keys(lists).length === 0,
    });
  }

  function date(text, pattern) {
    const letters = [];
    const source = pattern.replace(/'([^']*)'|([a-zA-Z])\2*|[^]/g, (piece, quoted, letter) => {
      if (!letter) return (quoted ?? piece).replace(/\W/g, "\\$&");
      if (!"yMdHhms".includes(letter)) fail(`asDate does not support '${piece}'`);
      letters.push(letter);
      return `(\\d{1,${Math.max(piece.length, 2)}})`;
    });
    const found = new RegExp(`^${source}`).exec(text) ?? fail("the value does not fit the date pattern");
    const part = { y: 1970, M: 1, d: 1, h: 0, m: 0, s: 0 };
    letters.forEach((letter, index) => (part[letter] = Number(found[index + 1])));
    const moment = new Date(part.y, part.M - 1, part.d, part.H ?? part.h % 12, part.m, part.s);
    return extend(moment, {
      before: (other) => moment.getTime() < other.getTime(),
      after: (other) => moment.getTime() > other.getTime(),
    });
  }

  function entry(values) {
    const asString = list(values).get;
    const numeric = (form) => (index) =>
      form.test(asString(index)) ? Number(asString(index)) : fail("the value is not a number");
    return bean({
      size: () => values.length,
      isEmpty: () => values.length === 0,
      asString,
      asInt: numeric(/^[+-]?\d+$/),
      asLong: numeric(/^[+-]?\d+$/),
      asDouble: numeric(/^\s*[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?\s*$/i),
      asDate: (index, pattern) => date(asString(index), pattern),
      asInetAddress: (index) => bean({ getHostAddress: () => asString(index) }),
    });
  }

  const holds = (data, name, value) => (own(data, name) ?? []).includes(value);

  const attributes = (data) => ({
    exists: (name) => own(data, name) !== null,
    containsValue: (name, value) => holds(data, name, String(value)),
    getValue: (name) => own(data, name) && entry(data[name]),
    toMap: () => map(data),
  });

  // Notes a read of a claim that is not modelled. An exception could be caught by the script.
  function read(name) {
    const client = /^kc\.client\.(.*)\.roles$/.exec(String(name))?.[1];
    let path = name === "kc.realm.roles" ? ["realm_access", "roles"] : [String(name)];
    if (client) path = ["resource_access", client, "roles"];
    const overlaps = (steps) => steps.slice(0, path.length).every((step, index) => step === path[index]);
    unmodelled ??= facts.unmodelled.find(([steps]) => overlaps(steps))?.[1];
    return name;
  }

  function watchedMap(plain) {
    const whole = () => (unmodelled ??= facts.unmodelled[0][1]);
    return new Proxy(plain, {
      get(_, key) {
        if (key === "get" || key === "containsKey") return (name) => plain[key](read(name));
        if (key === "keySet" || key === "size") whole();
        return plain[read(key)];
      },
      has: (_, key) => read(key) in plain,
      ownKeys: () => (whole(), Reflect.ownKeys(plain)),
    });
  }

  const token = attributes(facts.identityAttributes);
  const tokenAttributes = {
    exists: (name) => token.exists(read(name)),
    containsValue: (name, value) => token.containsValue(read(name), value),
    getValue: (name) => token.getValue(read(name)),
    toMap: () => (facts.unmodelled.length ? watchedMap(token.toMap()) : token.toMap()),
  };

  const scopes = (names) => list(names.map((name) => bean({ getName: () => name })));

  const resource = (data) => bean({
    getId: () => data.id,
    getName: () => data.name,
    getDisplayName: () => data.display_name,
    getType: () => data.type,
    getOwner: () => data.owner,
    isOwnerManagedAccess: () => data.owner_managed,
    getIconUri: () => data.icon_uri,
    getUris: () => list(data.uris),
    getScopes: () => scopes(data.scopes),
    getAttributes: () => map(data.attributes),
    getAttribute: (name) => own(data.attributes, name) && list(data.attributes[name]),
    getSingleAttribute: (name) => own(data.attributes, name)?.[0] ?? null,
  });

  const claims = Object.assign(Object.create(null), facts.claims);
  const permission = bean({
    getResource: () => facts.resource && resource(facts.resource),
    getScopes: () => scopes(facts.scopes),
    getClaims: () => map(claims),
    addClaim(name, value) {
      const isNew = !holds(claims, name, String(value));
      if (isNew) (claims[name] ??= []).push(String(value));
      return isNew;
    },
    removeClaim(name) { delete claims[name]; },
  });

  const identity = bean({
    getId: () => facts.identity,
    getAttributes: () => tokenAttributes,
    hasRealmRole: (role) => holds(facts.identityAttributes, read("kc.realm.roles"), role),
    hasClientRole: (client, role) => holds(facts.identityAttributes, read(`kc.client.${client}.roles`), role),
    hasOneClientRole: (client, ...roles) => roles.some((role) => identity.hasClientRole(client, role)),
  });

  function lookUp(kind, name) {
    if (Object.hasOwn(facts.known, `${kind}:${name}`)) return facts.known[`${kind}:${name}`];
    missing ??= [kind, String(name)];
    return fail("the script is run again with the answer");
  }
  const existing = (kind, name) => lookUp(kind, name) ?? fail(`there is no ${kind} '${name}'`);
  const inRole = (user, client, role) =>
    (lookUp("user", user)?.holds ?? []).some(([owner, name]) => owner === client && name === role);

  const realm = {
    // Keycloak counts the members of child groups whatever a third argument says.
    isUserInGroup(user, group) {
      const paths = lookUp("user", user)?.groupsAndParents ?? [];
      return paths.includes(`/${group.replace(/^\/|\/$/g, "")}`);
    },
    isUserInRealmRole: (user, role) => inRole(user, null, role),
    isUserInClientRole: inRole,
    isGroupInRole: (group, role) => existing("group", group).includes(role),
    getUserRealmRoles: (user) => list(existing("user", user).realmRoles),
    // Keycloak ignores the client here.
    getUserClientRoles: (user, client) => list(existing("user", user).clientRoles),
    getUserGroups: (user) => list(existing("user", user).groups),
    getUserAttributes: (user) => map(existing("user", user).attributes),
  };

  const context = bean({ getIdentity: () => identity, getAttributes: () => attributes(facts.attributes) });
  let voted = false;
  const vote = (value) => () => {
    [granted, voted] = [value, true];
  };
  globalThis.print = () => {};
  globalThis.$evaluation = bean({
    getContext: () => context,
    getPermission: () => permission,
    getRealm: () => realm,
    grant: vote(true),
    deny: vote(false),
    denyIfNoEffect: () => (voted ? undefined : vote(false)()),
  });

  try {
    (0, eval)(code);
  } catch (error) {
    if (!missing && !unmodelled) return stringify({ error: String(error) });
  }
  if (unmodelled && !missing) return stringify({ unmodelled });
  return stringify(missing ? { missing } : { granted, claims });
})
