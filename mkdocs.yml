site_name: neurochorus
site_description: Real-time measures for EEG recorded from groups
site_dir: build/site
use_directory_urls: false  # so that the built pages also open from a folder
strict: true
exclude_docs: |
  generate.py
  public_api.toml
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # web fonts would be fetched from the internet
  features: [navigation.sections, navigation.footer, content.code.copy]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

extra_css: [site.css]

# Only what a repository's own viewer renders too.
markdown_extensions:
  - toc: { permalink: true }
  - pymdownx.highlight
  - pymdownx.superfences

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/classroom.md
      - tutorials/neurofeedback.md
      - tutorials/workload.md
  - How-to guides:
      - headsets.md
      - how-to/routes.md
      - how-to/operate.md
      - how-to/participants.md
      - how-to/configure.md
      - how-to/film.md
      - how-to/feedback.md
      - how-to/calibrate.md
      - how-to/events.md
      - how-to/record.md
      - how-to/analyze.md
      - how-to/study.md
      - how-to/audience.md
      - how-to/scale.md
      - how-to/plugins.md
      - how-to/simulate.md
      - how-to/deploy.md
  - Explanations:
      - explanation/signal.md
      - explanation/artifacts.md
      - explanation/timing.md
      - explanation/isc.md
      - explanation/isc-validation.md
      - explanation/complexity.md
      - explanation/microstates.md
      - explanation/connectivity.md
      - explanation/responses.md
      - explanation/sources.md
      - explanation/statistics.md
      - explanation/validation.md
  - Reference:
      - Commands: reference/commands.md
      - Settings: reference/settings.md
      - Messages: reference/messages.md
      - Python API: reference/api.md
      - reference/protocol.md
      - reference/profiles.md
      - reference/files.md
      - reference/formats.md
      - reference/limits.md
      - performance.md
      - reference/methods.md
      - reference/glossary.md
      - reference/bibliography.md
  - development.md
