using System.Linq;

class Sum {
  static void Main() => System.Console.WriteLine(Enumerable.Range(0, 100000).AsParallel().Sum(n => n % 7));
}
