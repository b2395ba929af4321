"""Invented files in the styles of instruments, programs and notebooks, each with what it must be read as.

An entry of READ is the text, then the columns by name as (unit, values), then a piece of a remark that must be made.
An entry of SETTLED is the text, a piece of the message, the options that settle it, and the columns then.
"""

nan = float("nan")
TIME = ("min", [0, 10, 20])
A = ("mol/L", [1.0, 0.61, 0.37])
B = ("mol/L", [0.0, 0.39, 0.63])
DECAY = {"time": TIME, "A": A}
BOTH = {"time": TIME, "A": A, "B": B}
HEAD = "time (min),A (mol/L)\n"
BODY = "0,1.00\n10,0.61\n20,0.37\n"
WIDE = "0,1.00,0.00\n10,0.61,0.39\n20,0.37,0.63\n"
RUNS = "run,T (K),X\n1,300,0.50\n2,320,0.70\n3,340,0.90\n"
NAMED = "catalyst,T (K),X\nPt,300,0.50\nPd,320,0.70\nRh,340,0.90\n"
X = {"T": ("K", [300, 320, 340]), "X": (None, [0.5, 0.7, 0.9])}

CHROMATOGRAPHS = {
    "area per cent report": (
        """Data File C:\\DATA\\RUN_014.D
Sample Name: reactor effluent 3
=====================================================================
Injection Date  : 3/14/2024 10:21:07 AM           Seq. Line :   4
Acq. Operator   : SYSTEM                           Inj Volume : 1 µl
=====================================================================
Sorted By             :      Signal
Multiplier            :      1.0000
Dilution              :      1.0000

Signal 1: FID1 A,

Peak RetTime Type  Width     Area      Height     Area
  #   [min]        [min]   [pA*s]      [pA]         %
----|-------|----|-------|----------|----------|--------|
   1   1.912 BB    0.0312  120.50000   58.10000 10.00000
   2   2.874 VB S  0.0455  843.50000  290.40000 70.00000
   3   4.120 BB    0.0610  241.00000   61.70000 20.00000

Totals :                  1205.00000  410.20000

=====================================================================
                          *** End of Report ***
""",
        {
            "RetTime": ("min", [1.912, 2.874, 4.12]),
            "Height": ("pA", [58.1, 290.4, 61.7]),
            "Area (%)": ("%", [10, 70, 20]),
        },
        "Totals",
    ),
    "sections in brackets": (
        "[Header]\nApplication Name\tLabSolutions\nVersion\t5.97\nOutput Date\t2024/03/14\n\n[Sample Information]\n"
        "Sample Name\tmix 4\nInjection Volume\t10\nDilution Factor\t1\n\n[Peak Table(Ch1)]\n# of Peaks\t2\n"
        "Peak#\tR.Time\tArea\tHeight\tName\n1\t2.315\t15032\t2210\tphenol\n2\t4.80\t88410\t9120\t\n",
        {"R.Time": (None, [2.315, 4.8]), "Area": (None, [15032, 88410])},
    ),
    "peaks with a total": (
        "No.,Peak Name,Retention Time,Area,Rel.Area\n,,min,mAU*min,%\n1,acid,2.31,4.5,25.0\n2,ester,3.75,13.5,75.0\n"
        "n.a.,diol,n.a.,n.a.,n.a.\nTotal:,,,18.0,100.0\n",
        {"Area": ("mAU*min", [4.5, 13.5, nan]), "Retention Time": ("min", [2.31, 3.75, nan])},
        "Total",
    ),
    "total in the second column": (
        "#,Compound,Area\n1,benzene,120\n2,toluene,340\n,Total,460\n",
        {"Area": (None, [120, 340])},
        "Total",
    ),
    "quoted thousands": ('RT (min),Area\n2.31,"15,032"\n4.8,"88,410"\n', {"Area": (None, [15032, 88410])}),
    "samples with a hash": (
        "sample,time (min),A (mol/L)\n#1,0,1.00\n#2,10,0.61\nfinal,20,0.37\n",
        DECAY,
    ),
    "only samples with a hash": (
        "# sequence 4\nvial,time (min),A (mol/L)\n#1,0,1.00\n# 2,10,0.61\n#3b,20,0.37\n",
        DECAY,
    ),
    "words after the hash": ("vial,time (min),A (mol/L)\n#blank,0,1.00\n#2,10,0.61\n#last,20,0.37\n", DECAY),
    "aligned samples with a hash": (
        "vial  time (min)  A (mol/L)\n#1    0           1.00\n#2    10          0.61\nend   20          0.37\n",
        DECAY,
    ),
    "limits of detection": (
        "time (min),B (mol/L)\n0,n.d.\n5,<LOD\n7,< 0.01\n8,BDL\n9,ND\n10,0.39\n",
        {"B": ("mol/L", [nan, nan, nan, nan, nan, 0.39])},
        "read as missing",
    ),
    "nothing detected in the first sample": (
        "sample,A (mM),B (mM)\nblank,n.d.,n.d.\ns1,1.5,2.5\ns2,<LOQ,3.5\n",
        {"A": ("mM", [nan, 1.5, nan]), "B": ("mM", [nan, 2.5, 3.5])},
        "read as missing",
    ),
    "aligned limits": (
        "time (min)   A (mol/L)   B (mol/L)\n0            1.00        < LOD\n10           not detected  0.39\n",
        {"A": ("mol/L", [1, nan]), "B": ("mol/L", [nan, 0.39])},
        "read as missing",
    ),
    "compounds of several words": (
        "Compound name     RT (min)   Area\nethyl acetate     2.31       1200\nwater             0.95\n"
        "acetic acid       3.10       450\n",
        {"RT": ("min", [2.31, 0.95, 3.1]), "Area": (None, [1200, nan, 450])},
    ),
    "labelled settings, then labelled peaks": (
        "Operator,day shift\nFlow,1.0\n\nname,area\nacid,120\nester,340\n",
        {"area": (None, [120, 340])},
    ),
}

SPECTROMETERS = {
    "settings of two cells": (
        "Instrument,UV-1900\nWavelength,254\nCell,10\n\nTime (s),Abs\n0,1.0\n10,0.6\n",
        {"Time": ("s", [0, 10]), "Abs": (None, [1, 0.6])},
    ),
    "settings with no gap": ("Mode,Kinetics\nSlit,2\n" + HEAD + BODY, DECAY),
    "settings in pairs": (
        "Sample,A1,Operator,day shift\nVolume,10,Dilution,2\nSlit,1,Speed,600\n\n" + HEAD + BODY,
        DECAY,
    ),
    "settings with units": ("Wavelength (nm),254\nTemperature,25,°C\nPath length,1,cm\n\n" + HEAD + BODY, DECAY),
    "settings across": ("Date,Operator,Slit\n2024-03-01,day shift,2\n\n" + HEAD + BODY, DECAY, "above the table"),
    "samples side by side, and the method below": (
        "cold,,hot,,\nWavelength (nm),Abs,Wavelength (nm),Abs,\n500,0.11,500,0.21,\n499,0.12,499,0.23,\n\ncold\n"
        "Collection Time: 3/14/2024 10:21:07 AM\nStart (nm)   500.0\nStop (nm)   499.0\nScan Rate (nm/min),600\n",
        {"cold Abs": (None, [0.11, 0.12]), "hot Abs": (None, [0.21, 0.23]), "hot Wavelength": ("nm", [500, 499])},
    ),
    "a quoted title": (
        '"run_07.kin - RawData"\n"Time (Second)","Abs."\n0.000,0.912\n6.000,0.845\n',
        {"Time": ("Second", [0, 6]), "Abs.": (None, [0.912, 0.845])},
    ),
    "wavelengths as names": (
        "time (s),254,280\n0,0.9,0.1\n10,0.6,0.3\n",
        {"time": ("s", [0, 10]), "280": (None, [0.1, 0.3])},
        "names of the columns",
    ),
    "wavelengths with their unit as names": (
        "time (s)\t254 nm\t280 nm\n0\t0.9\t0.1\n10\t0.6\t0.3\n",
        {"280 nm": (None, [0.1, 0.3])},
    ),
    "markers round the data": (
        "Integration Time (sec): 0.1\nScans to average: 5\n>>>>>Begin Spectral Data<<<<<\nnm\tcounts\n400.1\t812\n"
        "400.5\t820\n>>>>>End Spectral Data<<<<<\n",
        {"counts": (None, [812, 820])},
    ),
    "a plate reader": (
        "Plate Number\tPlate 1\nDate\t3/14/2024\nTime\t10:21:07 AM\n\nTime\tT° 600\tA1\tA2\n"
        "0:04:10\t30.0\t0.101\tOVRFLW\n"
        "0:14:10\t30.1\t0.142\t0.139\n",
        {"Time": ("s", [250, 850]), "A2": (None, [nan, 0.139])},
        "read as a duration",
    ),
    "aligned settings above commas": ("".join(f"Gain{n}    {n}\n" for n in range(30)) + HEAD + BODY, DECAY),
    "a long preamble": ("".join(f"Setting {n}: {n} units\n" for n in range(300)) + HEAD + BODY, DECAY),
}

LOGGERS = {
    "four rows of header": (
        '"TOA5","Rig","CR1000","4471","CR1000.Std.32","CPU:rig.CR1","2210","Fast"\n"TIMESTAMP","RECORD","T_Avg","P"\n'
        '"TS","RN","Deg C","kPa"\n"","","Avg","Smp"\n"2024-01-01 23:59:30",0,25.1,101.2\n'
        '"2024-01-02 00:00:30",1,"NAN",101.3\n',
        {"TIMESTAMP": ("s", [0, 60]), "T_Avg": ("Deg C", [25.1, nan]), "P": ("kPa", [101.2, 101.3])},
        "time since",
    ),
    "four rows of header, all as wide": (
        "TOA5,Rig,CR300,Fast\nTIMESTAMP,RECORD,T_Avg,P\nTS,RN,Deg C,kPa\n,,Avg,Smp\n2024-01-01 10:00:00,0,25.1,101.2\n",
        {"T_Avg": ("Deg C", [25.1])},
    ),
    "serial numbers in the header": (
        '"Plot Title: bath"\n"#","Date Time, GMT-05:00","Temp, °C (LGR S/N: 1042, SEN S/N: 1042)","Stopped"\n'
        "1,03/14/24 11:50:00 AM,25.1,\n2,03/14/24 12:05:00 PM,25.4,\n3,03/14/24 01:05:00 PM,25.9,Logged\n",
        {"Date Time": ("s", [0, 900, 4500]), "Temp": ("°C", [25.1, 25.4, 25.9])},
    ),
    "date and time apart": (
        "Date;Time;T [°C]\n31.01.2024;23:50:00;25,5\n01.02.2024;00:10:00;26,0\n",
        {"Time": ("s", [0, 1200]), "T": ("°C", [25.5, 26])},
    ),
    "aligned date and time": (
        "Date        Time      T (K)\n2024-03-01  10:00:00  300.5\n2024-03-02  10:00:30  301.5\n",
        {"Time": ("s", [0, 86430]), "T": ("K", [300.5, 301.5])},
    ),
    "date and time one space apart": (
        "Date Time T(K)\n2024-03-01 10:00:00 300.5\n2024-03-02 10:00:30 301.5\n",
        {"Time": ("s", [0, 86430]), "T": ("K", [300.5, 301.5])},
    ),
    "aligned timestamps": (
        "Timestamp            T (K)\n2024-03-01 10:00:00  300.5\n2024-03-01 10:00:30  301.5\n",
        {"Timestamp": ("s", [0, 30]), "T": ("K", [300.5, 301.5])},
    ),
    "time of day over midnight": (
        "Time,T (K)\n23:59:00,300\n00:01:00,301\n",
        {"Time": ("s", [0, 120])},
        "times of day",
    ),
    "a stopwatch": (
        "time (hh:mm:ss),A (mol/L)\n00:00:00,1\n00:10:00,0.6\n26:00:01,0\n",
        {"time": ("s", [0, 600, 93601])},
    ),
    "a stopwatch that starts late": ("t,A\n00:05:00,1\n01:10:00,0.6\n", {"t": ("s", [300, 4200])}, "duration"),
    "minutes and seconds": ("t (mm:ss),A\n0:30,1\n75:00,0.6\n", {"t": ("s", [30, 4500])}),
    "hours and minutes": ("t [h:mm],A\n0:00,1\n1:30,0.6\n", {"t": ("s", [0, 5400])}),
    "clock times under a unit": ("t (min),A\n0:00,1\n1:30,0.6\n", {"t": ("min", [0, 1.5])}),
    "tenths of seconds": ("t,A\n00:00.0,1\n01:30.5,0.6\n", {"t": ("s", [0, 90.5])}),
    "summer time": (
        "stamp,T (K)\n2024-03-31T01:30:00+01:00,300\n2024-03-31T03:30:00.250+02:00,301\n",
        {"stamp": ("s", [0, 3600.25])},
    ),
    "a sentinel": ("t (s),T (K)\n0,300\n1,-9999\n", {"T": ("K", [300, -9999])}, "missing=-9999"),
    "an event among the readings": (
        HEAD + "0,1.00\n10,0.61\npump 2 restarted\n20,0.37\n",
        DECAY,
        "a note among the data",
    ),
    "an event of two cells": (HEAD + "0,1.00\n10,0.61\nalarm,door open\n20,0.37\n", DECAY),
    "pages": (
        "Rig log\n" + HEAD + "0,1.00\n10,0.61\nPage 1 of 2\n\f\nRig log\n" + HEAD + "20,0.37\nPage 2 of 2\n",
        DECAY,
    ),
    "a channel list above": (
        "Model,GL240\nSampling interval,10s\nCH,Signal name,Input,Span,,Unit\nCH1,bath,TEMP,200,0,degC\n"
        "CH2,jacket,TEMP,200,0,degC\nData\nNumber,Date&Time,ms,CH1,CH2\nNO.,Time,ms,degC,degC\n"
        "1,2024/03/14 10:00:00,0,+25.1,+30.2\n2,2024/03/14 10:00:10,0,+25.3,BURNOUT\n",
        {"CH1": ("degC", [25.1, 25.3]), "CH2": ("degC", [30.2, nan]), "Date&Time": ("s", [0, 10])},
    ),
    "labview": (
        "LabVIEW Measurement\t\nWriter_Version\t2\nReader_Version\t2\nSeparator\tTab\nDecimal_Separator\t,\n"
        "Multi_Headings\tNo\nX_Columns\tOne\nTime_Pref\tRelative\nDate\t2024/03/14\nTime\t10:21:07,25\n"
        "***End_of_Header***\t\n\t\nChannels\t2\t\t\nSamples\t3\t3\t\nDate\t2024/03/14\t2024/03/14\t\n"
        "Time\t10:21:07,25\t10:21:07,25\t\nY_Unit_Label\tDeg C\tbar\t\nX_Dimension\tTime\tTime\t\n"
        "X0\t0,0000E+0\t0,0000E+0\t\nDelta_X\t0,500000\t0,500000\t\n***End_of_Header***\t\t\t\n"
        "X_Value\tTemperature\tPressure\tComment\n0,000000\t25,100000\t1,200000\n0,500000\t25,200000\t1,250000\n",
        {"X_Value": ("s", [0, 0.5]), "Temperature": ("Deg C", [25.1, 25.2]), "Pressure": ("bar", [1.2, 1.25])},
    ),
    "tags, descriptions and units": (
        "Timestamp,TI101.PV,FI204.PV\n,Reactor inlet temperature,Feed flow\n,DEGC,KG/H\n"
        "14-Mar-24 10:00:00,181.2,950\n14-Mar-24 10:01:00,Bad,951\n14-Mar-24 10:02:00,181.9,I/O Timeout\n",
        {
            "TI101.PV": ("DEGC", [181.2, nan, 181.9]),
            "Feed flow": ("KG/H", [950, 951, nan]),
            "Timestamp": ("s", [0, 60, 120]),
        },
        "read as missing",
    ),
    "labelled rows of header": (
        "Tag,TI101,FI204\nDescription,Inlet,Feed\nUnits,degC,kg/h\n3/14/2024 10:00,181.2,950\n"
        "3/14/2024 10:05,181.5,951\n",
        {"TI101": ("degC", [181.2, 181.5]), "Feed": ("kg/h", [950, 951])},
    ),
    "qualities": (
        "Time,Value,Quality\n2024-03-14 10:00:00,181.2,Good\n2024-03-14 10:01:00,181.4,Bad\n",
        {"Value": (None, [181.2, 181.4])},
    ),
    "newest first": ("when,T (K)\n2024-03-14 10:02,302\n2024-03-14 10:00,300\n", {"when": ("s", [120, 0])}),
}

PROGRAMS = {
    "origin": ("time\tA\tB\nmin\tmol/L\tmol/L\n\tby GC\tby difference\n" + WIDE.replace(",", "\t"), BOTH),
    "origin with labels": (
        "Long Name\ttime\tA\nUnits\tmin\tmol/L\nComments\t\tby GC\n1\t0\t1.00\n2\t10\t0.61\n3\t20\t0.37\n4\t--\t--\n",
        {"time": ("min", [0, 10, 20, nan])},
    ),
    "r csv": ('"","time (min)","A (mol/L)"\n"1",0,1\n"2",10,0.61\n"3",20,0.37\n', DECAY),
    "r table": ('"time (min)" "A (mol/L)"\n"1" 0 1\n"2" 10 0.61\n"3" 20 0.37\n', DECAY),
    "r table with named rows": ('"time (min)" "A (mol/L)"\n"a" 0 1\n"b" 10 0.61\n"c" 20 0.37\n', DECAY),
    "r table with tabs": ('"time (min)"\t"A (mol/L)"\n"1"\t0\t1\n"2"\t10\t0.61\n"3"\t20\t0.37\n', DECAY),
    "r printed": (
        "  time    A\n1    0 1.00\n2   10   NA\n3   20 0.37\n",
        {"time": (None, [0, 10, 20]), "A": (None, [1, nan, 0.37])},
    ),
    "pandas csv": (",time (min),A (mol/L)\n0,0,1.0\n1,10,0.61\n2,20,0.37\n", DECAY),
    "pandas printed": (
        "   time (min)  Conc A (mol/L)\n0           0            1.00\n1          10            0.61\n"
        "2          20            0.37\n",
        {"time": TIME, "Conc A": A},
    ),
    "pandas printed, with a name of two words": (
        "   time  Conc A\n0     0    1.00\n1    10    0.61\n",
        {"time": (None, [0, 10]), "Conc A": (None, [1, 0.61])},
    ),
    "pandas printed with an index": (
        "            A (mol/L)  B (mol/L)\ntime (min)\n0                1.00       0.00\n"
        "10               0.61       0.39\n"
        "20               0.37       0.63\n",
        BOTH,
    ),
    "pandas with two levels": (",conc (mol/L),conc (mol/L)\n,A,B\ntime (min),,\n" + WIDE, BOTH),
    "pandas durations": ("t,A\n0 days 00:00:00,1\n1 days 00:10:00,0.6\n", {"t": ("s", [0, 87000])}),
    "numpy": ("# time(min) A(mol/L)\n0.0e+00 1.0e+00\n1.0e+01 6.1e-01\n2.0e+01 3.7e-01\n", DECAY),
    "numpy with another delimiter": ("# time (min) A (mol/L)\n0.0,1.00\n10.0,0.61\n20.0,0.37\n", DECAY),
    "a header behind a hash": ("# made on the rig, run 4\n# " + HEAD + BODY, DECAY),
    "a header that touches its hash": ("#" + HEAD + BODY, DECAY),
    "names and units behind hashes": ("# time,A\n# min,mol/L\n" + BODY, DECAY),
    "units behind a hash": ("time,A\n# min,mol/L\n" + BODY, DECAY),
    "aligned names and units behind hashes": (
        "#  time   A\n#  min    mol/L\n   0      1.00\n   10     0.61\n   20     0.37\n",
        DECAY,
    ),
    "a hash as a name": (
        "#  time (min)  A (mol/L)\n1  0           1.00\n2  10          0.61\n3  20          0.37\n",
        DECAY,
    ),
    "per cent signs for comments": ("% Model: tank\n% time (min)   A (mol/L)\n0   1.00\n10   0.61\n20   0.37\n", DECAY),
    "a row commented out": (HEAD + "0,1.00\n#5,0.2\n10,0.61\n# 15,0.9\n20,0.37\n", DECAY, "commented out"),
    "a labelled row commented out": (
        "id,time (min),A (mol/L)\ns1,0,1.00\n#s2,5,0.2\ns3,10,0.61\ns4,20,0.37\n",
        DECAY,
        "#s2",
    ),
    "markdown": (
        "## Run 4\n\n| **time (min)** | A (mol/L) |\n|---:|:--:|\n| 0 | 1.00 |\n| 10 | 0.61 |\n| 20 | 0.37 |\n\n"
        "See page 4.\n",
        DECAY,
    ),
    "markdown with a gap": (
        "time (min) | A (mol/L) | B (mol/L)\n--- | --- | ---\n0 | 1.00 | 0.00\n10 | | 0.39\n",
        {"A": ("mol/L", [1, nan]), "B": ("mol/L", [0, 0.39])},
    ),
    "a drawn grid": (
        "+------------+-----------+\n| time (min) | A (mol/L) |\n+============+===========+\n"
        "| 0          | 1.00      |\n"
        "+------------+-----------+\n| 10         | 0.61      |\n+------------+-----------+\n"
        "| 20         | 0.37      |\n"
        "+------------+-----------+\n",
        DECAY,
    ),
    "box characters": (
        "┌────────────┬───────────┐\n│ time (min) │ A (mol/L) │\n├────────────┼───────────┤\n"
        "│ 0          │ 1.00      │\n"
        "│ 10         │ 0.61      │\n│ 20         │ 0.37      │\n└────────────┴───────────┘\n",
        DECAY,
    ),
    "latex": (
        "\\begin{tabular}{cc}\n\\hline\ntime (min) & A (mol/L) \\\\\n\\hline\n0 & 1.00 \\\\\n10 & 0.61 \\\\\n"
        "20 & 0.37 \\\\\n"
        "\\hline\n\\end{tabular}\n",
        DECAY,
    ),
}

ALIGNED = {
    "a gap in the middle": (
        "time (min)   A (mol/L)   B (mol/L)\n0            1.000       0.000\n10           0.607       0.393\n"
        "30                       0.777\n",
        {"A": ("mol/L", [1, 0.607, nan]), "B": ("mol/L", [0, 0.393, 0.777])},
    ),
    "gaps at the right margin": (
        "  t (s)    A (M)    B (M)\n      0     1.00\n     10              0.39\n    120     0.37     0.63\n",
        {"t": ("s", [0, 10, 120]), "A": ("M", [1, nan, 0.37]), "B": ("M", [nan, 0.39, 0.63])},
    ),
    "a gap in the first column": (
        "T (K)   t (s)   X\n300     10      0.1\n        20      0.2\n320     10      0.3\n",
        {"T": ("K", [300, nan, 320]), "t": ("s", [10, 20, 10]), "X": (None, [0.1, 0.2, 0.3])},
    ),
    "an empty column": (
        "t (s)   A (M)   B (M)\n0               0.00\n10              0.39\n",
        {"A": ("M", [nan, nan]), "B": ("M", [0, 0.39])},
    ),
    "a gap and a remark in one row": (
        "t (s)   A (M)   B (M)\n0       1.00    0.00\n10              0.39    leak\n",
        {"A": ("M", [1, nan]), "B": ("M", [0, 0.39])},
    ),
    "remarks of several words": (
        "t (s)   A (M)   Remarks\n0       1.00    start of the run\n10      0.61\n20      0.37    took 2 samples out\n",
        {"t": ("s", [0, 10, 20]), "A": ("M", [1, 0.61, 0.37])},
    ),
    "names of two words": (
        "Time (min)   Conc A (mol/L)   Conc B (mol/L)\n0            1.00             0.00\n"
        "10           0.61             0.39\n"
        "20           0.37             0.63\n",
        {"Time": TIME, "Conc A": A, "Conc B": B},
    ),
    "names with numbers": (
        "time (min)   Run 1   Run 2\n0            1.00    0.90\n10                   0.50\n",
        {"Run 1": (None, [1, nan]), "Run 2": (None, [0.9, 0.5])},
    ),
    "labels with numbers": (
        "Sample   T (K)   X\nRun 1    300     0.50\nRun 2    320     0.70\nRun 10   340     0.90\n",
        X,
    ),
    "names at the left and numbers at the right": (
        "t         A         B\n      0      1.00      0.00\n     10                0.39\n",
        {"t": (None, [0, 10]), "A": (None, [1, nan]), "B": (None, [0, 0.39])},
    ),
    "a rule, and no alignment": ("time(min)  A(mol/L)\n---------  --------\n0  1.00\n10  0.61\n20  0.37\n", DECAY),
    "units under some names": (
        "run   T     X\n      (K)\n1     300   0.50\n2     320   0.70\n3     340   0.90\n",
        X,
    ),
    "a heading over two columns": (
        "             Concentration (mol/L)\ntime (min)   A           B\n0            1.00        0.00\n"
        "10           0.61        0.39\n20           0.37        0.63\n",
        BOTH,
    ),
    "settings above and below": (
        "Run 7 at 300 K\nPressure: 2.5 bar\nStirrer   300\n\ntime (min)   A (mol/L)\n0            1.00\n"
        "10           0.61\n"
        "20           0.37\n\nTemperature   25\nOperator      day shift\n",
        DECAY,
    ),
    "a summary": (
        "run       T (K)   X\n1         300     0.50\n2         320     0.70\n3         340     0.90\n"
        "----------------------\nMean              0.70\nStd dev           0.20\n",
        X,
        "summary",
    ),
    "a note in the middle": (
        "time (min)   A (mol/L)\n0            1.00\n10           0.61\nstirrer stopped for a while\n"
        "20           0.37\n",
        DECAY,
    ),
    "tabs as padding": ("time (min)\tA (mol/L)\tB (mol/L)\n" + WIDE.replace(",", "\t\t"), BOTH),
    "decimal commas": ("time (min)   A (mol/L)\n0            1,00\n10           0,61\n20           0,37\n", DECAY),
    "pasted": (
        "Table 2. Concentrations at 300 K\nTime (min) Conc A (mol/L) Conc B (mol/L)\n" + WIDE.replace(",", " "),
        {"Time": TIME, "Conc A": A, "Conc B": B},
    ),
    "pasted with entries and footnotes": (
        "Entry Catalyst T (K) Yield (%)\n1 Pt/C 300 50\n2 Raney nickel 320 70*\n3 none 340 –\n* After 2 h.\n",
        {"T": ("K", [300, 320, 340]), "Yield": ("%", [50, 70, nan])},
        "only the number",
    ),
    "pasted with uncertainties": (
        "T (K) k (1/s)\n300 0.52 ± 0.02\n320 1.10 ± 0.05\n",
        {"k": ("1/s", [0.52, 1.1])},
        "only the number",
    ),
    "pasted with powers of ten": (
        "T (K) k (1/s)\n300 1.2 × 10−3\n320 4.5 × 10⁻²\n340 3.0 x 10^1\n",
        {"k": ("1/s", [1.2e-3, 4.5e-2, 30])},
    ),
    "pasted with a row of units": ("time A B\nmin mol/L mol/L\n" + WIDE.replace(",", " "), BOTH),
    "a remark left off the end": ("t A note\n0 1.0 start\n10 0.6\n20 0.4\n", {"A": (None, [1, 0.6, 0.4])}),
    "in rows": ("time (min)   0      10     20\nA (mol/L)    1.00   0.61   0.37\n", DECAY, "one quantity"),
    "in rows with a gap": (
        "time (min)   0      10     20\nA (mol/L)    1.00          0.37\n",
        {"A": ("mol/L", [1, nan, 0.37])},
    ),
    "pasted in rows": ("Reaction time (min) 0 10 20\nA (mol/L) 1.00 0.61 0.37\n", {"Reaction time": TIME, "A": A}),
}

NOTEBOOKS = {
    **{
        f"units {first} and {second}": (
            f"time,A\n{first},{second}\n" + BODY,
            {"time": (first, TIME[1]), "A": (second, A[1])},
        )
        for first, second in [
            ("hr", "K"),
            ("minutes", "mol L-1"),
            ("h", "wt%"),
            ("sec", "C"),
            ("days", "mol dm⁻³"),
            ("s", "a.u."),
            ("min", "OD600"),
            ("d", "g/L"),
        ]
    },
    "units of which one is 1": ("time,X\nmin,1\n" + BODY, {"time": TIME}),
    "names that look like units": ("Run 7,second series\n\nh,L\n1,2\n3,4\n", {"L": (None, [2, 4])}),
    "elements as names": ("Sample,river\nt,Na,K\n1,2,3\n2,3,4\n", {"Na": (None, [2, 3]), "K": (None, [3, 4])}),
    "units in touching brackets": ("time[min],A[mol/L]\n" + BODY, DECAY),
    "units after a slash": ("t/min,c/M\n" + BODY, {"t": TIME, "c": ("M", A[1])}),
    "units after bare commas": ("time, min,A, mol/L\n" + BODY, DECAY),
    "units in the cells": ("time,A\n0 min,1.00 mol/L\n10 min,0.61 mol/L\n20 min,0.37 mol/L\n", DECAY),
    "units in the cells of one column": ("time,A (mol/L)\n0 min,1.00\n10 min,0.61\n20 min,0.37\n", DECAY),
    "a merged header": ("time (min),Concentration (mol/L),\n,A,B\n" + WIDE, BOTH),
    "a merged header above full names": (",Concentration (mol/L),\ntime (min),A,B\n" + WIDE, BOTH),
    "a merged header above names and units": (",Concentration,\ntime,A,B\nmin,mol/L,mol/L\n" + WIDE, BOTH),
    "a merged header with a unit below it": ("time,Concentration (mol/L),\n(min),A,B\n" + WIDE, BOTH),
    "a merged header after several names": (
        "run,T (K),time (min),Conc (mol/L),\n,,,A,B\n" + "".join(f"1,300,{line}\n" for line in WIDE.split()),
        BOTH,
    ),
    "two merged headers": (
        ",Inlet (mol/L),,Outlet (g/L),\nt (s),A,B,A,B\n0,1,2,3,4\n",
        {"Inlet B": ("mol/L", [2]), "Outlet A": ("g/L", [3])},
    ),
    "a title with a unit": (
        "Concentrations (mol/L),,\ntime,A,B\n" + WIDE,
        {"time": (None, TIME[1]), "A": (None, A[1])},
    ),
    **{
        f"{label} {where}": (text + gap + f"{label},310,0.6\n", X, label)
        for label in ("Mean (n=3)", "SD", "Std dev", "Min", "Max", "%RSD", "Average:", "Mittelwert", "St. Dev.", "SEM")
        for where, text, gap in [("under numbers", RUNS, ""), ("after a gap", NAMED, "\n")]
    },
    "a block of statistics": (
        NAMED + "n,3,3\nmean,320,0.7\nstd,20,0.2\nmin,300,0.5\nmax,340,0.9\nrange,40,0.4\n",
        X,
        "summary",
    ),
    "extremes that check out": (NAMED + "Min,300,0.50\nMax,340,0.90\n", X, "summary"),
    "means of replicates": (
        "T (K),replicate,X\n300,1,0.50\n300,2,0.52\n300,mean,0.51\n320,1,0.70\n320,2,0.74\n320,mean,0.72\n",
        {"X": (None, [0.5, 0.52, 0.7, 0.74])},
        "summary",
    ),
    "means without a label": (RUNS + ",320,0.70\n", X, "summary"),
    "a label to the right": (RUNS.replace("X\n", "X,note\n") + ",320,0.70,average\n", X, "summary"),
    "levels named like summaries": (NAMED.replace("Pt", "Min").replace("Pd", "Mid").replace("Rh", "Max"), X),
    "a standard among samples": (NAMED.replace("Pd", "STD"), X),
    "an operator named Max": ("T (K),X,by\n300,0.50,day\n320,0.70,night\n340,0.90,Max\n", X),
    "a repeat after a gap": (RUNS.replace("3,", "\nrepeat,"), X),
    "a footer of settings": (HEAD + BODY + "\nOperator,day shift\nPrinted,2024-03-01\n", DECAY),
    "a footer with no gap": (HEAD + BODY + "Operator,day shift\nBath,25\n", DECAY),
    "a footer with a comma": (HEAD + BODY + "\nMeasured in the lab, March 2024\n", DECAY),
    "a footer of results": (HEAD + BODY + "\nk (1/min),0.0497\nhalf-life,13.9\n", DECAY, "footer"),
    "a footer of one row of results": (HEAD + BODY + "\nslope,intercept\n-0.0497,0.001\n", DECAY, "below the table"),
    "a footer with a date": (HEAD + BODY + "\n2024-03-01 10:15\n3 rows were exported\n", DECAY),
    "a footer under labels": (NAMED + "\nPressure (bar),2\nChecked,yes\n", X, "footer"),
    "constants at the side": (
        "time (min),A (mol/L),,V (L),0.5\n0,1.00,,T (K),300\n10,0.61,,,\n20,0.37,,k,0.05\n",
        DECAY,
        "beside",
    ),
    "a note at the side": (HEAD + "0,1.00,,sampled late\n10,0.61\n20,0.37\n", DECAY),
    "a spacer column": ("time (min),,A (mol/L)\n" + BODY.replace(",", ",,"), DECAY),
    "a column without a name": ("time (min),,A (mol/L)\n" + BODY.replace(",", ",7,"), DECAY, "without a name"),
    "in rows": ("Run 4\nBath,25\n\ntime (min),0,10,20\nA (mol/L),1.00,0.61,0.37\n\nChecked\n", DECAY, "one quantity"),
    "in rows with a column of units": ("time,min,0,10,20\nA,mol/L,1.00,0.61,0.37\n", DECAY),
    "in rows under the names of runs": (
        "catalyst,Pt,Pd,Rh\nT (K),300,320,340\nX (%),50,70,90\n",
        {"T": X["T"]},
        "layout=",
    ),
    "in rows of clock times": (
        "time,0:00:00,0:10:00,0:20:00\nA (mol/L),1.00,0.61,0.37\n",
        {"time": ("s", [0, 600, 1200]), "A": A},
    ),
    "dates as names": ("well,2024-03-01,2024-03-02\nA1,1,2\nA2,3,4\n", {"2024-03-02": (None, [2, 4])}),
    "joined end to end": (HEAD + BODY + HEAD + BODY, {"time": ("min", [0, 10, 20] * 2)}, "starts again"),
    "a trailing minus": ("t,Q (kW)\n0,3.25-\n1,2\n", {"Q": ("kW", [-3.25, 2])}),
    "a setting just above names of one letter": ("Operator,day shift\nm,V\n1,2\n3,4\n", {"V": (None, [2, 4])}),
    "labels with asides": ("name,x,y\nPt (5%),1,2\nPd (10%),3,4\n", {"y": (None, [2, 4])}),
    "indices and ratios as names": (
        "C[A],W/F,z/L,p[H2]\n1,2,3,4\n",
        {n: (None, [v]) for v, n in enumerate(["C[A]", "W/F", "z/L", "p[H2]"], 1)},
    ),
    "a regression with no gap": (HEAD + BODY + "slope,-0.05\nintercept,1\n", DECAY, "slope"),
    "statistics under names of their own": (NAMED + "\nS.D.,20,0.2\nCV%,6,29\nGeomean,319,0.68\n", X, "summary"),
    "a space in the cells of a CSV file": ("stamp,A\n20240301 100000,1\n20240301 100100,2\n", {"A": (None, [1, 2])}),
    "numbered notes": (HEAD + BODY + "Notes:\n1,sample was cloudy\n2,drift\n", DECAY),
    "a second series after a gap": (HEAD + BODY + "\n" + BODY, {"time": ("min", [0, 10, 20] * 2)}, "rows='2:4'"),
    "thousands beside hundreds": ("T (°C);Area\n25,5;980\n25,7;1.250\n", {"Area": (None, [980, 1250])}),
}

READ = {
    f"{style}: {name}": entry
    for style, files in {
        "chromatograph": CHROMATOGRAPHS,
        "spectrometer": SPECTROMETERS,
        "logger": LOGGERS,
        "program": PROGRAMS,
        "aligned": ALIGNED,
        "notebook": NOTEBOOKS,
    }.items()
    for name, entry in files.items()
}

SETTLED = {
    "a wider table below": (
        HEAD + BODY + "\ntime (min),A (mol/L),B (mol/L)\n" + WIDE,
        "header_row=1 or header_row=6",
        {"header_row": 6},
        BOTH,
    ),
    "a narrower table below": (HEAD + BODY + "\nT (K),k (1/s)\n300,1\n320,2\n", "2 tables", {"header_row": 1}, DECAY),
    "no gap between tables": ("x,y\n1,2\n3,4\n" + HEAD + BODY, "2 tables", {"header_row": 4}, DECAY),
    "the same names in another order": (
        "time (min),B,A\n-2,1,0\n-1,2,1\ntime (min),A,B\n" + WIDE,
        "2 tables",
        {"header_row": 4},
        {"B": (None, B[1])},
    ),
    "a second table of one row": (HEAD + BODY + "\ntime (h),A (mol/L)\n1,0.1\n", "2 tables", {"header_row": 1}, DECAY),
    "a setting above each run": (
        "T,300\n" + HEAD + BODY + "T,320\n" + HEAD + "0,1\n5,0.2\n",
        "2 tables",
        {"header_row": 2},
        DECAY,
    ),
    "extremes above the runs": (RUNS.replace("X\n", "X\nMin,300,0.5\nMax,340,0.9\n"), "rows='4:6'", {"rows": "4:6"}, X),
    "two decimal marks in one column": (
        "t;A\n0;1.000\n10;0,607\n",
        "could be 1 or 1000",
        {"rows": "3"},
        {"A": (None, [0.607])},
    ),
    "titled runs": ("Run 1\n" + HEAD + "0,2\n10,1\n\nRun 2\n" + HEAD + BODY, "2 tables", {"header_row": 7}, DECAY),
    "tables behind hashes": ("# t,B\n0,2\n10,1\n\n# " + HEAD + BODY, "2 tables", {"header_row": 5}, DECAY),
    "aligned tables": (
        "t (s)   B (M)\n0       2.5\n10      1.5\n\ntime (min)   A (mol/L)\n0            1.00\n10           0.61\n"
        "20           0.37\n",
        "2 tables",
        {"header_row": 5},
        DECAY,
    ),
    "a calibration and its samples": (
        "conc,area\n0.1,100\n0.2,200\n\nsample,area\nS1,150\nS2,180\n",
        "2 tables",
        {"header_row": 5},
        {"area": (None, [150, 180])},
    ),
    "tables in rows": (
        "Cold\ntime (min),0,5,9\nA (mol/L),2,1.5,1\n\nHot\ntime (min),0,10,20\nA (mol/L),1.00,0.61,0.37\n",
        "rows='6:7'",
        {"rows": "6:7"},
        DECAY,
    ),
    "two series under one header": (
        HEAD + BODY + "T = 320 K\n0,1\n10,0.3\n",
        "one table or two.*rows='2:4'",
        {"rows": "2:4"},
        DECAY,
    ),
    "a setting between two series": (
        HEAD + BODY + "\nBath,320\n0,1\n10,0.3\n",
        "one table or two",
        {"rows": "2:4"},
        DECAY,
    ),
    "side by side": (
        "time (min),A (mol/L),,time (min),A (mol/L)\n0,2,,0,1.00\n5,1,,10,0.61\n,,,20,0.37\n",
        "columns=",
        {"columns": "D:E"},
        DECAY,
    ),
    "side by side at other heights": (
        "time (min),A (mol/L)\n0,1.00,,T (K),k (1/s)\n10,0.61,,300,1\n20,0.37,,320,2\n",
        "columns='A:B' or columns='D:E'",
        {"columns": "A:B"},
        DECAY,
    ),
    "a stray number after two tabs": (
        "t\tA\tB\n0\t1\t2\n5\t3\t\t9\n",
        "beyond the last name",
        {"columns": "A:C"},
        {"B": (None, [2, nan])},
    ),
    "no header": (BODY, "names=", {"names": ["time (min)", "A (mol/L)"]}, DECAY),
    "settings and no header": (
        "TITLE,run 4\nXUNITS,MINUTES\nYUNITS,MOLAR\nFIRSTX,0\nNPOINTS,3\nXYDATA\n" + BODY,
        "names=",
        {"names": "time (min),A (mol/L)"},
        DECAY,
    ),
    "labels and no header": ("a,300,0.5\nb,320,0.7\nc,340,0.9\n", "names=.*layout=", {"names": ["", "T (K)", "X"]}, X),
    "labels that are quantities": (
        "run,a,b,c\nT,300,320,340\nX,0.5,0.7,0.9\n",
        "layout='rows'",
        {"layout": "rows"},
        {"X": X["X"]},
    ),
    "a series that ends in Max": (
        NAMED.replace("Pt", "R1").replace("Pd", "R2").replace("Rh", "Max"),
        "rows='2:3' to leave it out, or rows='2:4'",
        {"rows": "2:4"},
        X,
    ),
    "a case named average": (NAMED.replace("Pd", "average"), "rows='2:4' to read it", {"rows": "2:4"}, X),
    "hashes and plain numbers": (
        RUNS.replace("\n1,", "\n#1,").replace("\n2,", "\n#2,"),
        "commented out",
        {"rows": "2:4"},
        X,
    ),
    "a short pasted row with a gap": (
        "t A B\n0 1.0 0.0\n10   0.6\n",
        "row 3.*delimiter=' '",
        {"delimiter": " "},
        {"A": (None, [1, 0.6]), "B": (None, [0, nan])},
    ),
    "pasted names that run together": (
        "Reaction time Conc A\n" + BODY.replace(",", " "),
        "names=",
        {"names": ["time (min)", "A (mol/L)"]},
        DECAY,
    ),
    "two decimal marks": (
        "T (°C);A (mol/L)\n25,5;1.000\n25,7;1.250\n",
        "could be 1 or 1000.*decimal=",
        {"decimal": "."},
        {"T": ("°C", [25.5, 25.7]), "A": ("mol/L", [1, 1.25])},
    ),
    "two decimal marks the other way": (
        "T;A\n25.5;1,000\n25.7;1,250\n",
        "decimal=",
        {"decimal": ","},
        {"A": (None, [1, 1.25])},
    ),
    "day or month": (
        "when,A\n01/02/2024 10:00,1\n02/02/2024 10:00,2\n",
        "1 days.*'dmy'.*31 days.*'mdy'",
        {"date_order": "dmy"},
        {"when": ("s", [0, 86400])},
    ),
    "hours or minutes": ("t,A\n0:00,1\n1:30,2\n", "time_format=", {"time_format": "m:ss"}, {"t": ("s", [0, 90])}),
    "duration or time of day": (
        "t,A\n01:00:00,1\n04:00:00,2\n",
        "duration or a time of day",
        {"time_zero": "0:00:00"},
        {"t": ("s", [3600, 14400])},
    ),
    "a working day": (
        "t,A\n08:05:00,1\n17:00:00,2\n",
        "time_zero=",
        {"time_zero": "8:00:00"},
        {"t": ("s", [300, 32400])},
    ),
    "a mark of its own": (HEAD + "0,1\n10,lost\n", "missing='lost'", {"missing": "lost"}, {"A": ("mol/L", [1, nan])}),
    "a failed sample": ("id,A\ns1,1\ns2,lost\ns3,3\n", "row 3", {"missing": ["lost"]}, {"A": (None, [1, nan, 3])}),
    "a reading at infinity": (HEAD + BODY + "inf,0.02\n", "row 5", {"rows": "2:4"}, DECAY),
    "a decimal comma that pushes a remark out": (
        "t,A,note\n0,1,ok\n10,0,6,ok\n",
        "row 3.*beyond the last name",
        {"rows": "2"},
        {"A": (None, [1])},
    ),
}
