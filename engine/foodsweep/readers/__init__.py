"""Readers: from users' files and objects to webs.

The entry points are `read_web`, `read_webs` and `WebFile`, in source.py. Start reading at detection.py, whose
table `FORMATS` leads from a file to its parser in formats/. A parser gives tables, which tables/ and ecopath/
interpret, or fills a `WebBuilder` itself. It takes the columns that it uses from a `Header`, and hands
whatever else the file holds to `Reading.ignore`.
"""
