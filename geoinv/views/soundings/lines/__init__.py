"""Finding the lines of a survey from the positions of its stations.

    paths.py       what can be measured along one path: its axis, its length and whether it doubles back
    walks.py       the lines of a continuous record, whose stations are in the order walked or flown
    unordered.py   the lines among stations in any order
    search.py      which of those to use, and the joining of pieces across gaps

Throughout, `points` is (station, 2), easting and northing in m, and a line is an array of indices into it, in their
order along the line. The thresholds are our own choices, tried on walked, towed and paddled surveys and on MT profiles.
"""
