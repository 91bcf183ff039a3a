import module namespace m = 'urn:m'; let $f := function($a, $b) { map { $a: [$b, $v?list?*] } } return m:above(0) ! $f(string(@id), ?)(1) => fold-left((), function($all, $m) { $all, $m?* })
