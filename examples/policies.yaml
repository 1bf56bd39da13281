version: 1
resources:
  Admin: {uris: [/admin/*]}
  Notes: {scopes: [create, delete, update, view], uris: [/notes/*]}
policies:
  Editors: {roles: [editor]}
  Readers: {roles: [reader]}
permissions:
  Editors administer: {resource: Admin, all: [Editors]}
  Editors change notes: {resource: Notes, scopes: [create, delete, update], all: [Editors]}
  Readers view notes: {resource: Notes, scopes: [view], all: [Readers]}
