"""Reading and writing images and tables.

``reading`` and ``writing`` choose a format, and load its module only then. All of them speak in
the terms of ``cube``. A new file format is a module in ``formats/`` and a row of
``reading.FORMATS``; a new satellite product is a module in ``products/`` and a row of its table.
"""
