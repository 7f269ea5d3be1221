"""Rules that draw webs, one family a file.

Start with `base.WebGenerator`, which draws until a web meets the conditions. A generator adds only
`adjacency`; `random_graph` is the shortest.
"""
