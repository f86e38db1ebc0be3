"""A small SMPS problem whose optimum is known by hand.

Buy at 1 today, at most 10. Demand of 2 or 6 comes in the second period, and demand of 1 or 3 in
the third, which reaches back to today's purchase. Shortfalls cost 3 and 2. The best purchase is 6.
"""

CORE = """\
NAME          STOCK
ROWS
 N  COST
 L  ROOM
 G  NEED2
 G  NEED3
COLUMNS
    BUY       COST               1.0   ROOM               1.0
    BUY       NEED2              1.0   NEED3              1.0
    SHORT2    COST               3.0   NEED2              1.0
    SHORT3    COST               2.0   NEED3              1.0
RHS
    RHS       ROOM              10.0   NEED2              2.0
    RHS       NEED3              1.0
BOUNDS
 UP BND       SHORT2           100.0
ENDATA
"""
TIME = """\
TIME          STOCK
PERIODS       LP
    BUY       ROOM                     T1
    SHORT2    NEED2                    T2
    SHORT3    NEED3                    T3
ENDATA
"""
INDEP = """\
STOCH         STOCK
INDEP         DISCRETE
    RHS       NEED2              2.0   T2                 0.5
    RHS       NEED2              6.0   T2                 0.5
    RHS       NEED3              1.0   T3                0.25
    RHS       NEED3              3.0   T3                0.75
ENDATA
"""
BLOCKS = """\
STOCH         STOCK
BLOCKS        DISCRETE                 ADD
 BL FIRST     T2                 0.5
    RHS       NEED2              0.0
 BL FIRST     T2                 0.5
    RHS       NEED2              4.0
 BL SECOND    T3                0.25
    RHS       NEED3              0.0
 BL SECOND    T3                0.75
    RHS       NEED3              2.0
ENDATA
"""
SCENARIOS = """\
STOCH         STOCK
SCENARIOS     DISCRETE
 SC A         ROOT             0.125   T1
 SC C         A                0.125   T2
    RHS       NEED2              6.0
 SC B         A                0.375   T3
    RHS       NEED3              3.0
 SC D         C                0.375   T3
    RHS       NEED3              3.0
ENDATA
"""
OPTIMUM = 6.0


def write_files(folder, core=CORE, time=TIME, stoch=INDEP, encoding="utf-8"):
    paths = [folder / name for name in ("stock.cor", "stock.tim", "stock.sto")]
    for path, text in zip(paths, (core, time, stoch), strict=True):
        path.unlink(missing_ok=True)  # overwriting waits for the disk
        path.write_bytes(text.encode(encoding))
    return paths
