"""Pictures. Only `drawing` may be imported without matplotlib."""
