"""From what a user wrote to a `Request`: one plain config, not yet checked.

Start at `request.compose`. It reads files through `yaml_files` and applies `overrides`. `by_hydra` composes
what a `defaults` list chooses, and `values` holds the syntax of axes and expressions.
"""
