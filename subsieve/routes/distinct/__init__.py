"""De-duplication: rows are taken by falling score, and one that is too like a kept row is dropped.

Rows that may be alike are brought together in *cells*, and within a cell all pairs are compared.
Few rows make one cell. Many are linked by short signatures, so a pair is found wherever it lies.

    in a scan or a cell                     in a combine
    `signatures`  each row gets 512 bits    `links`    rows of like bits, and their components
    `cells`       rows go to their cell     `cells`    components become cells
    `sifting`     who is dropped, for whom  `outcome`  the kept rows, and the report
"""
