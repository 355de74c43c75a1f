let () = print_int (List.fold_left ( + ) 0 (List.init 9999 Fun.id))
