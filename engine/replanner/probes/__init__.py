"""The fleet as its own traffic feed: from vehicles' fixes to the reports of the source `fleet`.

A *probe* is any vehicle that sends coordinates. `drives.py` matches each one's latest fixes,
`visits.py` times them link by link, `evidence.py` keeps the latest visits of each link,
`delays.py` judges what they say, and `reporter.py` turns that into reports.
"""
