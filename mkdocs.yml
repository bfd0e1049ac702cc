site_name: AsYouGo
use_directory_urls: false # so that the site opens from disk
exclude_docs: hooks.py
hooks: [docs/hooks.py]
extra_css: [site.css]
theme:
  name: material
  font: false
  palette: { primary: teal }
  features: [navigation.sections, content.code.copy]
validation: { omitted_files: warn, anchors: warn, unrecognized_links: warn }
markdown_extensions: [pymdownx.highlight, pymdownx.superfences, toc: { permalink: true }]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., agents, experiments]
          options:
            show_root_heading: true
            show_source: false
            filters: public
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            members_order: source
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
nav:
  - index.md
  - Start with RL: [mdp.md, learning.md, your-learner.md, training.md]
  - Start in the field: [plan.md, map-files.md, own-site.md]
  - Environments: [as-you-go.md, map.md, stepping-back.md, two-way.md, finite.md, explore-forward.md, environments.md, scenarios.md]
  - Agents and benchmarks: [agents.md, your-agent.md, leaderboard.md, suites.md, your-suite.md, teacher.md]
  - Radio research: [paper.md, surveys.md, replay.md]
  - Development: [architecture.md, performance.md, contributing.md]
  - API reference:
      - api/environments.md
      - api/solver.md
      - api/agents.md
      - api/experiments.md
      - api/field.md
      - api/extending.md
