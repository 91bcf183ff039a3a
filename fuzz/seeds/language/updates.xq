insert node <b k="1">t</b> before (//em)[1], delete node //price, rename node //item[1]/@n as "m"
