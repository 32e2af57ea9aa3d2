"""Where pictures come from: folders, videos, streams and snapshots."""
