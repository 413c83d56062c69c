site_name: fidelity-gym
site_description: Gymnasium environments, exact regret and algorithms for bandits with fidelity rewards
strict: true
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences
hooks:
  - docs/hooks.py
exclude_docs: |
  hooks.py
  __pycache__/
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            members_order: source
            show_source: false
            show_bases: false
            merge_init_into_class: true
nav:
  - Start:
      - Install: index.md
      - tutorial.md
  - The problem:
      - environments.md
      - regret.md
  - The agents:
      - agents.md
      - algorithms.md
      - adversarial.md
      - unknown.md
      - rl.md
  - Bring your own:
      - your-agent.md
      - your-model.md
      - tables.md
  - Experiments:
      - experiments.md
      - analysis.md
      - bench.md
  - Evidence:
      - results.md
      - speed.md
      - paper.md
      - proofs.md
  - Reference:
      - reference.md
      - storage.md
      - architecture.md
      - changelog.md
