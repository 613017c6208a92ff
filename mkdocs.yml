site_name: gmwmx_jax
site_description: GNSS station velocities with honest error bars
theme:
  name: readthedocs
  highlightjs: false
use_directory_urls: false
exclude_docs: |
  hooks.py
  __pycache__
hooks: [docs/hooks.py]
validation:
  anchors: warn
nav:
  - Home: index.md
  - first-network.md
  - command.md
  - network.md
  - monitoring.md
  - stacks.md
  - formats.md
  - conventions.md
  - api.md
  - building-blocks.md
  - gallery.md
  - reference.md
  - method.md
  - stations.md
  - validation.md
  - performance.md
  - coming-from.md
  - CONTRIBUTING.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            # A process becomes a dataclass when it is defined, which a static reader cannot see.
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            separate_signature: true
            heading_level: 3
