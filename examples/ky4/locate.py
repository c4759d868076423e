"""Print the path of ky4.inp, which wntr installs.

ky4 is from the University of Kentucky's Water Distribution System Research Database
(CC BY-NC 4.0), so this project does not carry a copy.
"""

from importlib.metadata import distribution

print(distribution("wntr").locate_file("wntr/library/networks/ky4.inp"))
