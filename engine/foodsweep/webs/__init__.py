"""Food webs: who eats whom, where a web comes from, and what can be measured on it alone.

Start with `web.Web`. A `source.WebSource` gives one for each replicate, drawn by one of the `generators` or
given by the user. `structure` holds the measures.
"""
