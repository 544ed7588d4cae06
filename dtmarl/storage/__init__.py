"""Reading and writing files.

outputs.py         output folders, atomic writes and CSV
location.py        folders and files that may be URIs, such as s3://bucket/sweep
store.py           the requests behind a location, and outages
uris.py            the credentials in a URI
lock.py            a folder's one writer
lease.py           what stands in for a lock behind a URI, or without `flock`
working_folder.py  the local copy of a folder behind a URI
paths.py           where conf/ is, and the standard file names
tensor_file.py     the format of checkpoints and policies
folders.py         the kinds of folder, and the record of settings that marks each
chunks.py          the finished work from which `aoci` and `reproduce` resume
text.py            text in any common encoding
plotting.py        the style of all figures
"""

__all__: list[str] = []
