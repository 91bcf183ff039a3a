copy $v := /shop modify (replace value of node $v/item[1]/name with "x") return $v//text()
