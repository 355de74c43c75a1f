main = print (sum [1 .. 9999])
