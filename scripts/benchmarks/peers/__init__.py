"""The benchmark jobs, and how other packages solve them. Nothing here imports geoinv.

Each peer is given the true noise, and the fastest of the schedules that were tried and that fit the data.
A module with a `main` is also a user's whole script: `python -m peers.mt DATA.csv MODEL` reads, inverts and saves.
"""
