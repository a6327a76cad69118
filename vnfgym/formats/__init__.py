"""Reading and writing files, and converting instances to other libraries' types.

`native` has vnfgym's own instance and solution files, `foreign` reads the network files of other programs, and `views`
converts to NetworkX, torch-geometric and pandas. `files`, `documents` and `limits` serve all code that touches a file.
"""
