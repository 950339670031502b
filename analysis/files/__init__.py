"""Read and write users' CSV, text and xlsx files.

`rows` turns bytes into cells. `table` reads small tables by their headings, and `log` reads
readings over time. `csv_out` writes. Only `log` and what it calls need numpy.
"""
