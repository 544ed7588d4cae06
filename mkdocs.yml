site_name: dtmarl
site_description: Place and synchronise digital twins in edge networks with multi-agent RL
site_dir: runs/site
use_directory_urls: false     # so that the pages can be opened as files
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
exclude_docs: "*.py*"
hooks: [docs/hooks.py]
extra_css: [site.css]

theme:
  name: material
  font: false                 # the site loads nothing from other servers
  features: [navigation.sections, navigation.footer, content.code.copy]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_labels: false
            show_overloads: false
            docstring_section_style: list
            docstring_options: {warnings: false, returns_multiple_items: false, returns_named_value: false}
            inherited_members: [build, explore, losses, prepare, unused, new_actor, new_critic]
            filters: ["!^(_|actions_carry_over$|capacities$|check_slots$|code$|terms$)"]

markdown_extensions:
  - toc: {permalink: true}
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}

nav:
  - Start:
      - Overview: index.md
      - tutorial.md
      - walkthrough.md
  - How to:
      - training.md
      - troubleshooting.md
      - checkpoints.md
      - sweeps.md
      - clusters.md
      - search.md
      - evaluation.md
      - own-algorithm.md
      - extending.md
      - environments.md
      - your-data.md
      - movement.md
      - export.md
      - reproduce.md
  - How it works:
      - model.md
      - objectives.md
      - prices.md
      - algorithms.md
      - structured.md
      - local.md
      - aoci.md
      - joint.md
      - scheduling.md
  - Reference:
      - results.md
      - performance.md
      - python.md
      - rllib.md
      - hydra.md
      - trace-files.md
      - glossary.md
      - contributing.md
