for $v at $p in //item where $v/@id = "a" order by $v/name descending return <e n="{$p}">{$v/price * 2}</e>
