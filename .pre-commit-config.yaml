# The hooks run the tools of the active environment, so they always agree with .ci/run.
repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff and lint-imports
        entry: .ci/check lint
        language: script
        types_or: [python, pyi, toml]
        pass_filenames: false
      - id: types
        name: mypy
        entry: .ci/check types
        language: script
        types_or: [python, pyi]
        pass_filenames: false
