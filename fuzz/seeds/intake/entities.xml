<?xml version="1.0"?><!DOCTYPE a [<!ENTITY e "x<b/>"><!ENTITY t "y"><!ATTLIST b k CDATA "&t;">]><a>&e;&t;</a>
