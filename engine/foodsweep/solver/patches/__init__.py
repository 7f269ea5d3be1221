"""A landscape as one system: a web in each patch, joined by dispersal. Start at `equations`.

Each patch has an ordinary workspace, which gives its rates and factors its matrix, whatever the model. One
more workspace takes the steps for all of them. To that one, the landscape is a single term. Where
the patches have the same links, `lanes` gives the rates sooner. The implicit steps are those of `multistep`.
"""
