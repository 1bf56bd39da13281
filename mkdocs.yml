site_name: pep-middleware
# `make docs` copies the pages here in the repository's layout, so that one link works in both.
docs_dir: build/pages
site_dir: build/site
strict: true

nav:
  - Overview: README.md
  - Start:
      - docs/getting-started.md
      - docs/concepts.md
      - docs/handlers.md
      - docs/rows.md
      - docs/configuration.md
      - docs/testing.md
      - docs/production.md
      - docs/monitoring.md
      - docs/troubleshooting.md
  - Guides:
      - docs/security.md
      - docs/policies.md
      - docs/frameworks.md
      - docs/sign-in.md
      - docs/local-decisions.md
      - docs/attributes.md
      - docs/mcp.md
      - docs/graphql.md
  - Reference:
      - docs/commands.md
      - docs/client.md
      - docs/reference-pdp.md
      - docs/api.md
      - docs/performance.md
      - examples/README.md
      - config-samples/README.md
  - Development:
      - docs/architecture.md
      - CONTRIBUTING.md
  - Migrating:
      - CHANGELOG.md
      - docs/am.md
      - docs/java-differences.md

not_in_nav: |
  /examples/*/
  /tests/
exclude_docs: |
  node_modules/
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features:
    - content.code.copy
    - navigation.sections

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: null
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_attribute_values: false
            show_if_no_docstring: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
