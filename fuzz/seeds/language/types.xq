(xs:date("2024-02-29") + xs:dayTimeDuration("P1D"), round(2.5, 1), replace("ab", "(a)", "$1"), 1 to 3)
