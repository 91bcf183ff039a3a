<!--c--><a xmlns="u" xmlns:p="v" p:k='1'>t]]<b/>&gt;<![CDATA[<]]><?p d?><p:c>&#233;</p:c></a>
