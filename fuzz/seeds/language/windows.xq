for tumbling window $w in //item start $s at $p when $s/@n > 0 group by $k := $p mod 2 count $c return ``[`{$k}` `{format-date(xs:date($w/@day), '[D1o] [MNn]')}`]``
