site_name: acc-jax
strict: true
use_directory_urls: false
exclude_docs: "*.py"
hooks: [docs/hooks.py]
validation: { anchors: warn, omitted_files: warn }
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
plugins: [search]
markdown_extensions:
  - attr_list
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }
nav:
  - Home: index.md
  - install.md
  - tutorial.md
  - Guides:
      - tuning.md
      - requirements.md
      - measures.md
      - reports.md
      - learned-potential.md
      - extending.md
      - string-stability.md
      - compare.md
      - shares.md
      - monte-carlo.md
      - risk.md
      - stress.md
      - assess.md
      - real-cars.md
      - compensation.md
      - fleets.md
      - fluid.md
      - lane-free.md
      - recordings.md
      - calibrate.md
      - export.md
      - sumo.md
      - scale.md
      - paper.md
  - How it works: [model.md, laws.md, numerics.md, native.md, architecture.md]
  - Measured: [results.md, performance.md]
  - Reference: [api.md, commands.md, glossary.md, references.md, changelog.md]
