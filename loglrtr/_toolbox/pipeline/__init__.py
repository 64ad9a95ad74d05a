"""From two images to one.

read → overlap → set gaps aside → calibrate → solve → restore grid and units → write
"""
