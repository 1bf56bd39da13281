version: 1
resources:
  Notes: {scopes: [view, create, update, delete]}
policies:
  Admins: {roles: [admin]}
  Owner: {pushed-claim: is_owner}
  Team: {pushed-claim: in_team}
  Owner in their team: {all: [Owner, Team]}
permissions:
  Read notes: {resource: Notes, scopes: [view], any: [Owner, Team, Admins]}
  Add notes: {resource: Notes, scopes: [create], any: [Team, Admins]}
  Edit notes: {resource: Notes, scopes: [update], any: [Owner in their team, Admins]}
  Delete notes: {resource: Notes, scopes: [delete], any: [Owner, Admins]}
