"""Policy files for the tests of `pull`, `diff` and `apply`."""

NOTES = """\
version: 1
resources:
  Notes: {scopes: [delete, update, view]}
policies:
  Admins: {roles: [admin]}
  Owner: {pushed-claim: is_owner}
  Team: {pushed-claim: in_team}
permissions:
  Edit notes: {resource: Notes, scopes: [delete, update], any: [Admins, Owner]}
  Read notes: {resource: Notes, scopes: [view], any: [Admins, Owner, Team]}
"""

# As `pull` prints it.
EVERY_KEY = """\
version: 1
enforcement-mode: PERMISSIVE
decision-strategy: AFFIRMATIVE
remote-resource-management: false
scopes:
  export: {}
  view: {display-name: View, icon-uri: /eye.svg}
resources:
  '007': {}
  Albums:
    scopes: [edit, view]
    uris: ['/albums/{id}', /photos/*]
    type: urn:album
    display-name: Älbums
    icon-uri: /album.svg
    attributes:
      level: [high, low]
  Albums (alice): {name: Albums, owner: alice, scopes: [view], owner-managed-access: true}
policies:
  Alice: {users: [alice, bob], negative: true, description: 'Costs ${HOME:5}'}
  Billing: {client-scopes: [profile], required-client-scopes: [billing]}
  Both: {all: [Alice, Billing]}
  Email: {claim: email, matches: .*@example\\.org}
  Hours: {time: {not-before: '2020-01-01', not-on-or-after: '2999-01-01 12:00:00', hour: 0, hour-end: 9}}
  Most: {most: [Both, Email, Hours], negative: true}
  Owner: {pushed-claim: is_owner}
  Script: {type: script-always.js}
  Staff: {groups: [/staffing], groups-with-children: [/staff], groups-claim: groups}
  Web: {clients: [web]}
  'yes': {roles: [web/member], required-roles: [admin]}
permissions:
  By scope: {scopes: [export], most: [Most, Owner, Web]}
  By type: {resource-type: 'urn:album', any: [Script, Staff]}
  Hers: {resource: Albums (alice), scopes: [view], all: ['yes']}
  Two: {resources: ['007', Albums], all: [Web], description: 'a: b # c'}
"""
