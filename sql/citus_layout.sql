SELECT (SELECT count(*) FROM pg_dist_node WHERE isactive AND shouldhaveshards AND groupid <> 0 AND noderole = 'primary'),
    ARRAY(SELECT logicalrelid::oid::bigint FROM pg_dist_partition WHERE partmethod = 'h')
