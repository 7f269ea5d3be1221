"""A cube on disk or in a bucket: its layout, and reading and writing it safely.

Start with `root.Store`, one committed state of a store, and `schema.Schema`, which says where each
replicate lies. `blocks.Block` reads and writes the replicates that share a chunk. `writing.Writer` gathers
results into blocks under a `lock.Lock`, and `regridding` moves them into another grid. Readers go through
`snapshot.Snapshot`, and `status.read_status` counts and verifies. `parts` says which replicates a part of a
sweep holds, and `joining` puts them back in order.

Importing NumPy takes longer than all the rest of `foodsweep status`. So `status`, `root`, `schema`, `arrays`,
`chunks` and `seals` import it only in the functions that need it.
"""
