after 10 {set sum [tcl::mathop::+ 1 2 3]}; vwait sum; puts $sum
