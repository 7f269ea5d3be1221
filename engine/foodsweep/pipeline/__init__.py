"""From a web to named values. `replicates` is the path of one, and `batches` takes many along it."""
