"""`python -m foodsweep.papers.download FOLDER` fetches the published data that the notebooks need.

Start reading in `sources.py`. `fetching.py` gets and checks the files, and `conversions.py` unpacks R's data.
"""
