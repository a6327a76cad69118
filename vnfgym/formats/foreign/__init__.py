"""Readers for the network and traffic files of other programs, used by `vnfgym.import_network`.

An import has three steps:

1. `reading` recognises a file's format and calls its reader (`gml`, `graphml`, `node_link`, `sndlib`, `repetita`,
   `tables`, `edge_lists` or `matrices`). Each returns a `ParsedFile`, with the file's own attribute names and values.
2. `fields` converts those to the fields of an instance, with `attributes` for the names and `numbers` for the values.
   `resources` has the columns of node resources, such as memory.
3. `assembly` combines the files, resolves node names, merges links, and notes every assumption for the user.
"""
