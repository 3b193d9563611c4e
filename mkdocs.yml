site_name: tieline
strict: true
use_directory_urls: false
exclude_docs: generate/
hooks: [docs/generate/site_hooks.py]
theme:
  name: material
  font: false  # nothing is fetched from elsewhere
  features: [content.code.copy, navigation.sections]
extra_css: [site.css]
extra:
  polyfills: [assets/in-place-of-iframe-worker.js]  # from the hooks; "offline" would fetch one from elsewhere
plugins: [search, offline]
markdown_extensions:
  - tables
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # as for plain files
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Overview: index.md
  - Guide:
      - guide/first-run.md
      - Who gains: guide/gains.md
      - Your own grid: guide/own-grid.md
      - A feeder from OpenDSS: guide/opendss.md
      - The privacy demo: guide/privacy-demo.md
      - Reading a trace: guide/reading-a-trace.md
      - Your own constraint: guide/own-constraint.md
      - guide/own-method.md
      - Across organisations: guide/across-organisations.md
  - Data:
      - reference/inputs.md
      - reference/profiles.md
      - reference/outputs.md
      - reference/columns.md
      - reference/importing.md
      - reference/cases.md
  - Use:
      - reference/running.md
      - reference/commands.md
      - reference/python.md
      - reference/rolling.md
      - reference/solvers.md
      - reference/report.md
      - reference/studies.md
      - reference/gains.md
      - reference/revising.md
      - reference/deployment.md
  - Model and method:
      - reference/model.md
      - reference/ac.md
      - reference/ties.md
      - reference/opendss.md
      - reference/risk.md
      - reference/method.md
  - Privacy and protocol:
      - reference/privacy.md
      - reference/sealed.md
      - reference/threat-model.md
      - reference/protocol.md
      - reference/traces.md
  - About:
      - benchmarks.md
      - limits.md
      - changelog.md
      - architecture.md
